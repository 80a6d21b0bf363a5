"""People's files to series.

`read.py` runs the steps in order:

1. `sources/` turns the file's bytes into cells, whatever its format.
2. `layout/` finds the table among those cells, and which columns hold what.
3. `values/` reads those columns as times, numbers and labels.
4. `assembling.py` splits the rows into series, `aggregating.py` applies --freq, and
   `filling.py` settles the steps that have no row.

`clean_csv.py` does steps 1 and 2 at once for a large file that is nothing but its table.
"""
