"""From a group's rows and its members' changes to incidents."""
