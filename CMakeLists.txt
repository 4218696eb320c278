cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(RiemannianFlows)

# The Extensions Index reads these lines as text, so each must hold its whole value. The project has
# no public address yet. Testing/tools/publish.py fills in the empty ones.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_CONTRIBUTORS "")
set(EXTENSION_DESCRIPTION "Turns a diffusion MRI scan, as raw images or as tensors, into cleaner diffusion tensors (DTI) with one click, and shows what was gained. It is research software, not a medical device.")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE ${CMAKE_CURRENT_SOURCE_DIR}/LICENSE.txt)
set(EXTENSION_README_FILE ${CMAKE_CURRENT_SOURCE_DIR}/README.md)

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(RiemannianFlows)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
