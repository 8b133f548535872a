// Projects include this path; all of it is in adf.h.
#pragma once

#include <adf.h>
