"""The module's panel and file reader in 3D Slicer. Nothing here is public.

- The scene and its views: `workspace`, `settings`, `cli_results`, `slice_views`, `layers`,
  `comparison`, `shared_look`, `removed`, `quick_slices` and `redrawing`.
- The widgets, top to bottom: `notices`, `form`, `result_section`, `measure_section` and
  `file_section`. `controller` ties them together, and `controls`, `dialogs` and `messages` help.
- The work: `activity`, `runner`, `preview`, `slab`, `transfer`, `reader`, `report_file`, `packages`
  and `sample`.
"""
