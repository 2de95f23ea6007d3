"""Files to tables, tables to design arrays, subjects to partitions.

`readers` yields pieces of a source, `columns` decides what they hold, `loading` sorts them into
buckets of whole subjects, `matrices` turns those into samples, and `partitions` assigns the
subjects. `prepare` runs these steps in turn. `options` and `text_files` import none of them, so
that reading a job does not load pandas.
"""
