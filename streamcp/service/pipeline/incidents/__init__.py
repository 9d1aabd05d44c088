"""From streams' samples and changes to incidents: groups, outages, and the book of both."""
