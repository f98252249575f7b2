"""report.html: one file that works offline. Each module here makes some of its sections."""
