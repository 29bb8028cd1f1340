# A user's project, which takes the library with add_subdirectory.
cmake_minimum_required(VERSION 3.16)
project(user LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -Werror)
add_subdirectory(../../../io/cpp vcapp)

set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
add_executable(driver driver.cpp)
target_compile_options(driver PRIVATE -O1 -D_GLIBCXX_ASSERTIONS ${sanitizers})
# A second copy of each loop, for AVX2, would only lengthen the build.
target_compile_definitions(driver PRIVATE VCAPP_NO_DISPATCH)
target_link_options(driver PRIVATE ${sanitizers})
target_link_libraries(driver PRIVATE vcapp::vcapp)

if(VCAPP_NS3)
  add_executable(network network.cc)
  target_link_libraries(network PRIVATE vcapp::ns3)
  vcapp_link_ns3(network point-to-point applications)
endif()
