"""When to look, whom to sample, and the verdicts. Nothing here simulates, reads or writes.

``protocol`` says what a procedure is. Each folder holds one family of them, and the files beside
the folders are what the families share.
"""
