"""Tables, transactions, migrations and copies of the database."""
