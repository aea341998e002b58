"""What is made from published forecasts: deliveries, exports, scores and decisions."""
