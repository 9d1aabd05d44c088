"""What a table's columns mean, and the streams that its rows make."""
