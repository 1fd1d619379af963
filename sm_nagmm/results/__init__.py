"""Labels, tables and plots, and saving."""
