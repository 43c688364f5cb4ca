"""One page of HTML for the person who decides.

``page`` holds what a page says, and writes it. ``runs`` makes one for each kind of result, with the
words of ``wording`` and the pictures of ``figures``.
"""
