"""The sets that the measures of a domain integrate over."""
