# The cell firmware for the RP2350: ../core on the Pico SDK. Makes cell.uf2 and cell.elf.
cmake_minimum_required(VERSION 3.20)

set(CELL_BOARD_HEADER ${CMAKE_CURRENT_LIST_DIR}/boards/pico2.h
    CACHE FILEPATH "The header with the pins, LED order and accelerometer")
set(PICO_BOARD pico2 CACHE STRING "The SDK's board: crystal and flash chip")

if(NOT PICO_SDK_PATH)
    if(DEFINED ENV{PICO_SDK_PATH})
        set(PICO_SDK_PATH $ENV{PICO_SDK_PATH})
    else()
        set(PICO_SDK_PATH /usr/src/pico-sdk) # Debian's pico-sdk-source
    endif()
endif()
if(NOT EXISTS ${PICO_SDK_PATH}/pico_sdk_init.cmake)
    message(FATAL_ERROR
        "No Pico SDK in ${PICO_SDK_PATH}. Set PICO_SDK_PATH, or run firmware/setup-toolchain.sh.")
endif()
include(${PICO_SDK_PATH}/pico_sdk_init.cmake)

project(cell C CXX ASM)
set(CMAKE_C_STANDARD 11)
pico_sdk_init()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS ../core/*.c)
file(GLOB_RECURSE core_headers CONFIGURE_DEPENDS ../core/*.h)
file(GLOB sources CONFIGURE_DEPENDS *.c)
file(GLOB programs CONFIGURE_DEPENDS *.pio)
file(GLOB others CONFIGURE_DEPENDS *.h *.ld CMakeLists.txt)
list(PREPEND sources ${core_sources})
list(PREPEND others ${core_headers})

# The name, the project's version, and a build ID that depends on file contents alone.
set(name cellbench-cell)
set(pyproject ${CMAKE_CURRENT_LIST_DIR}/../../pyproject.toml)
file(STRINGS ${pyproject} version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX REPLACE "^version = \"(.*)\"" "\\1" version "${version}")
set(hashed ${sources} ${programs} ${others} ${CELL_BOARD_HEADER})
foreach(file IN LISTS hashed)
    file(SHA256 ${file} hash)
    string(APPEND hashes ${hash})
endforeach()
string(SHA256 build_id "${hashes}")
string(SUBSTRING ${build_id} 0 12 build_id)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${hashed} ${pyproject})
# In a header, since Make recompiles the whole SDK when any file's flags change.
file(CONFIGURE OUTPUT identity.h CONTENT [[
#define CELL_NAME "@name@"
#define CELL_VERSION "@version@"
#define CELL_BUILD_ID "@build_id@"
]] @ONLY)

add_executable(cell ${sources})
foreach(program IN LISTS programs)
    pico_generate_pio_header(cell ${program})
endforeach()
configure_file(${CELL_BOARD_HEADER} wiring.h COPYONLY)
target_include_directories(cell PRIVATE ../core ${CMAKE_CURRENT_BINARY_DIR})

# A fused multiply-add rounds once, where the program format says twice.
target_compile_options(cell PRIVATE -ffp-contract=off)
target_compile_options(cell PRIVATE -g) # cell.elf names the function and the line of a crash.
set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS "-Wall;-Wextra;-Werror")

# pico_stdio_usb brings the SDK's descriptors and both of its resets. Its stdio driver, which may
# block and rewrites line ends, is never started: usb.c talks to TinyUSB itself.
target_link_libraries(cell PRIVATE pico_stdlib pico_stdio_usb pico_flash pico_rand pico_unique_id
    hardware_dma hardware_flash hardware_i2c hardware_pio hardware_watchdog)
pico_enable_stdio_uart(cell 0)
target_compile_definitions(cell PRIVATE
    USBD_MANUFACTURER="cellbench"
    USBD_PRODUCT="cellbench cell"
    CFG_TUD_CDC_TX_BUFSIZE=16384
    CFG_TUD_CDC_RX_BUFSIZE=2048
    TUD_OPT_RP2040_USB_DEVICE_UFRAME_FIX=0 # For an RP2040 erratum; idles a fifth of each frame.
    PICO_RP2040_USB_FAST_IRQ=1 # USB's interrupt handler runs from RAM.
    PICO_NO_BI_STDIO_USB=1
    PICO_NO_BI_PROGRAM_BUILD_DATE=1
    PICO_USE_GPIO_COPROCESSOR=0 # Plain registers do as well, and the chip emulator knows them.
    PICO_STACK_SIZE=4096
    PICO_USE_STACK_GUARDS=1)
target_link_options(cell PRIVATE ${CMAKE_CURRENT_LIST_DIR}/slots.ld)
set_property(TARGET cell APPEND PROPERTY LINK_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/slots.ld)

pico_set_program_name(cell ${name})
pico_set_program_version(cell ${version})
pico_add_uf2_output(cell)
