"""The accuracy tables of docs/measurements/, each beside its peers."""
