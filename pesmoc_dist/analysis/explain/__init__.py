"""Which inputs matter, what the front's designs share, and what each limit costs."""
