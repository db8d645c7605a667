"""The methods by which a study is fitted, one to a module."""
