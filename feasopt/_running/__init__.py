"""The one run loop, and what stands around it: ask and tell, the store and progress."""
