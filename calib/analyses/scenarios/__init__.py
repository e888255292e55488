"""What would follow from other policies, over a posterior."""
