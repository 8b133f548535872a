// The native intrinsics of the device that is being emulated.
#pragma once
