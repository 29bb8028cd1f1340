# add_subdirectory(path/to/io/cpp vcapp), then link to vcapp::vcapp, or to vcapp::ns3.
cmake_minimum_required(VERSION 3.16)
project(vcapp LANGUAGES CXX)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(VCAPP_EXAMPLES "Build the examples" ${top_level})
option(VCAPP_NS3 "Build the application for ns-3" OFF)
if(top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(vcapp INTERFACE)
add_library(vcapp::vcapp ALIAS vcapp)
target_include_directories(vcapp INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}/include")
target_compile_features(vcapp INTERFACE cxx_std_17)

if(VCAPP_EXAMPLES)
  add_executable(vcapp-events examples/events.cpp)
  target_link_libraries(vcapp-events PRIVATE vcapp::vcapp)
endif()

if(VCAPP_NS3)
  add_subdirectory(ns3)
endif()
