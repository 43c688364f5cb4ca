"""What a sample proves about a mean. Nothing here chooses whom to sample, or gives a verdict.

A ``Summary`` says what is known of each system along each constraint. A test (``Student``,
``Hotelling``, ``Betting``) turns it into a margin: how far above the sample mean the true mean
can be, except with chance β. A guard can only widen that margin.
"""
