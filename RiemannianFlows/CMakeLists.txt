set(MODULE_NAME RiemannianFlows)

# Slicer gets the whole package, as pip does, so no new file can be forgotten.
file(GLOB_RECURSE package_scripts CONFIGURE_DEPENDS
  RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
  riemannian_flows/*.py
  )

file(GLOB package_weights CONFIGURE_DEPENDS
  RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
  riemannian_flows/engine/learned/CREDITS.txt
  riemannian_flows/engine/learned/*/weights.npz
  )

set(MODULE_PYTHON_SCRIPTS
  ${MODULE_NAME}.py
  ${package_scripts}
  )

set(MODULE_PYTHON_RESOURCES
  Resources/Icons/${MODULE_NAME}.png
  riemannian_flows/py.typed
  ${package_weights}
  )

slicerMacroBuildScriptedModule(
  NAME ${MODULE_NAME}
  SCRIPTS ${MODULE_PYTHON_SCRIPTS}
  RESOURCES ${MODULE_PYTHON_RESOURCES}
  WITH_GENERIC_TESTS
  )

SlicerMacroBuildScriptedCLI(
  NAME ${MODULE_NAME}CLI
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ${MODULE_NAME}.py)
endif()
