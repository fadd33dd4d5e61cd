/* The limits on this process's memory, as Linux shows them. */
#ifndef SADDLE_LIMITS_H
#define SADDLE_LIMITS_H

/* Bytes that are left, or HUGE_VAL where there is no limit */
typedef struct {
  double resident;  /* under the tightest control group, for all processes in it */
  double addresses; /* under `ulimit -v` and `ulimit -d`, for this process */
} SaddleRoom;

/* From /proc and /sys/fs/cgroup below `root`. Every control group is taken to hold at least `held` bytes. */
SaddleRoom SaddleReadRoom(const char root[], double held);
double     SaddleReadAddressRoom(const char root[]);

#endif
