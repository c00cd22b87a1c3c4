/* Marks what the shared library exports. Everything else in it is hidden. */
#pragma once

#ifdef KRONGP_EMBEDDED
#define KRONGP_API
#else
#define KRONGP_API __attribute__((visibility("default")))
#endif
