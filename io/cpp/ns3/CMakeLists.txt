# Debian's ns3Config.cmake and .pc files name libraries that libns3-dev does not bring, so the
# modules are found one by one. For an ns-3 of your own, set CMAKE_PREFIX_PATH to its build folder.
find_path(NS3_INCLUDE_DIR ns3/application.h)
if(NOT NS3_INCLUDE_DIR)
  message(FATAL_ERROR "ns-3 was not found: install libns3-dev, or set CMAKE_PREFIX_PATH")
endif()
get_filename_component(ns3_prefix "${NS3_INCLUDE_DIR}" DIRECTORY)

function(vcapp_link_ns3 target)
  foreach(module IN LISTS ARGN)
    # A build from source has names such as libns3.37-core-default.so.
    file(GLOB built "${ns3_prefix}/lib/libns3*-${module}-*")
    list(FILTER built INCLUDE REGEX "libns3[.0-9]*(-dev)?-${module}-(default|debug|optimized)[.]")
    list(TRANSFORM built REPLACE ".*/" "")
    find_library(NS3_${module}_LIBRARY NAMES ns3-${module} ${built} HINTS "${ns3_prefix}/lib")
    if(NOT NS3_${module}_LIBRARY)
      message(FATAL_ERROR "ns-3's module ${module} was not found: set NS3_${module}_LIBRARY")
    endif()
    target_link_libraries(${target} PUBLIC "${NS3_${module}_LIBRARY}")
  endforeach()
endfunction()

# As an archive, it would be left out of a program that asks for the application only by name.
add_library(vcapp-ns3 OBJECT vcapp-application.cc)
add_library(vcapp::ns3 ALIAS vcapp-ns3)
target_include_directories(vcapp-ns3 PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_include_directories(vcapp-ns3 SYSTEM PUBLIC "${NS3_INCLUDE_DIR}")
target_link_libraries(vcapp-ns3 PUBLIC vcapp::vcapp)
vcapp_link_ns3(vcapp-ns3 core network internet)

if(VCAPP_EXAMPLES)
  add_executable(vcapp-bottleneck bottleneck.cc)
  target_link_libraries(vcapp-bottleneck PRIVATE vcapp::ns3)
  vcapp_link_ns3(vcapp-bottleneck point-to-point traffic-control applications)
endif()
