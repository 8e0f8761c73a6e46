"""What happens to the combined forecast before it is published."""
