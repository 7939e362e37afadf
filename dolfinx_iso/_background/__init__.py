"""The background mesh as plain arrays, with or without periodic walls."""
