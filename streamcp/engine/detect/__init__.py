"""What proposes changes, and what decides on them."""
