"""The module's panel and file reader in 3D Slicer. Nothing here is public.

- The scene: `settings`, `workspace`, `slice_views`, `comparison`, `shared_look` and `removed`,
  helped by `redrawing`.
- The widgets: `controls`, `form`, `file_section` and `messages`, tied to the scene by `controller`.
- The work: `runner`, `preview`, `slab`, `input_check`, `transfer`, `reader`, `report_file`,
  `packages` and `sample`.
"""
