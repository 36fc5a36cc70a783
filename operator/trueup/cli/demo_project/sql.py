"""Runs its argument on shop.db, and prints any rows. It stands in for dbt or your own loader."""

import sqlite3
import sys

with sqlite3.connect("shop.db", timeout=30) as database:
    database.execute("begin immediate")
    for statement in sys.argv[1].split(";"):
        for row in database.execute(statement):
            print(*row, sep="\t")
