// The native intrinsics of the device that is being emulated. docs/reference/intrinsics.md lists them.
#pragma once

#include "control.h"
#include "elementary.h"
#include "registers.h"
#include "streams.h"

#if __AIE_ARCH__ == 10
#include "aie1/accumulators.h"
#include "aie1/conversions.h"
#include "aie1/float.h"
#include "aie1/lanewise.h"
#include "aie1/multiply.h"
#include "aie1/parts.h"
#else
#include "aie_ml/accumulators.h"
#include "aie_ml/addressing.h"
#include "aie_ml/conversions.h"
#include "aie_ml/flags.h"
#include "aie_ml/lanewise.h"
#include "aie_ml/multiply.h"
#include "aie_ml/parts.h"
#include "aie_ml/shuffle.h"
#endif
