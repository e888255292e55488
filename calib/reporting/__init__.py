"""Pages and figures. They draw what they are given, and judge nothing."""
