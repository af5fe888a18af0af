"""What is wrong: data quality, oscillation, stiction and the plant-wide source."""
