"""The procedures of the five papers, and the even split of a budget that they are held against."""
