// Preloaded into a Redis: moves its wall clock by the milliseconds in a file, which holds one 64-bit integer.
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>

static const volatile int64_t *offset_ms;

__attribute__((constructor)) static void map_offset(void) {
  int file = open(getenv("CLOCK_OFFSET_FILE"), O_RDONLY);
  offset_ms = mmap(NULL, sizeof *offset_ms, PROT_READ, MAP_SHARED, file, 0);
}

int gettimeofday(struct timeval *restrict stepped, void *restrict zone) {
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  int64_t micros = now.tv_sec * 1000000LL + now.tv_nsec / 1000 + (offset_ms ? *offset_ms * 1000 : 0);
  stepped->tv_sec = micros / 1000000;
  stepped->tv_usec = micros % 1000000;
  return 0;
}
