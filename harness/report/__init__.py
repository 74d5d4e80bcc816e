"""Tables, spreadsheets and pages that present the results of a run, an estimate or an audit."""
