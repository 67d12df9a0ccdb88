"""Files as such, whatever they hold: their names, locks and bytes."""
