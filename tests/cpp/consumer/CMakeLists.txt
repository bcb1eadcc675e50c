# A project that uses the installed C++ package. docs/installation.md says how to build it.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES CXX)

find_package(faiss_rslm 0.1 REQUIRED)
add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE faiss_rslm::faiss_rslm)
