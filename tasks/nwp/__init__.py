"""Weather-model output, from files to tables at the sites."""
