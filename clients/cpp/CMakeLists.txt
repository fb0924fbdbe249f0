# apt-get install cmake g++ libgrpc++-dev libprotobuf-dev pkg-config protobuf-compiler-grpc
cmake_minimum_required(VERSION 3.18)
project(beamwright_example CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(PkgConfig REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++ protobuf)
find_program(PROTOC protoc REQUIRED)
find_program(GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

# The two services that the example calls, and every file of messages.
set(proto_root ${CMAKE_CURRENT_SOURCE_DIR}/../../proto)
set(services beamwright/v1/design_service.proto beamwright/v1/heal_service.proto)
file(GLOB messages CONFIGURE_DEPENDS RELATIVE ${proto_root} ${proto_root}/beamwright/v1/*.proto)
list(FILTER messages EXCLUDE REGEX "_service\\.proto$")
list(APPEND messages ${services})

list(TRANSFORM messages PREPEND ${proto_root}/ OUTPUT_VARIABLE protos)
list(TRANSFORM messages REPLACE "\\.proto$" ".pb.cc" OUTPUT_VARIABLE message_sources)
list(TRANSFORM services REPLACE "\\.proto$" ".grpc.pb.cc" OUTPUT_VARIABLE service_sources)
add_custom_command(
  OUTPUT ${message_sources} ${service_sources}
  COMMAND ${PROTOC} -I ${proto_root} --cpp_out=. ${messages}
  COMMAND ${PROTOC} -I ${proto_root} --grpc_out=. --plugin=protoc-gen-grpc=${GRPC_PLUGIN} ${services}
  DEPENDS ${protos}
  VERBATIM)

add_executable(example example.cc ${message_sources} ${service_sources})
target_include_directories(example PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(example PRIVATE PkgConfig::GRPC)
