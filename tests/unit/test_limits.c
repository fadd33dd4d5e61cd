/* The limits on memory, read from made-up copies of /proc and /sys/fs/cgroup. */
// run: ranks=1 quick
#include "check.h"
#include <sys/stat.h>
#include "system/limits.h"

#define CGROUP "/proc/self/cgroup"
#define V2     "/sys/fs/cgroup"
#define V1     "/sys/fs/cgroup/memory"
#define NONE   HUGE_VAL
#define HELD   100

#define LIMITS(data, addresses)                                                                                                                                \
  "Limit                     Soft Limit           Hard Limit           Units\n"                                                                                \
  "Max data size             " data "            unlimited            bytes\n"                                                                                 \
  "Max stack size            8388608              unlimited            bytes\n"                                                                                \
  "Max address space         " addresses "            99999999            bytes\n"
#define STATUS "VmPeak:\t    900 kB\nVmSize:\t    800 kB\nVmRSS:\t     50 kB\nVmData:\t    300 kB\n"

static const struct {
  const char *name;
  SaddleRoom  room;
  const char *files[6][2];
} machines[] = {
    {"no files", {NONE, NONE}, {{NULL}}},
    {"no limits", {NONE, NONE}, {{CGROUP, "0::/a\n"}, {V2 "/a/memory.max", "max\n"}, {"/proc/self/limits", LIMITS("unlimited", "unlimited")}}},
    {"its own group",
     {5000 - HELD, NONE},
     {{CGROUP, "0::/a/b\n"}, {V2 "/a/b/memory.max", "5000\n"}, {V2 "/a/memory.max", "7000\n"}, {V2 "/a/c/memory.max", "1\n"}}},
    {"a group above", {3000 - HELD, NONE}, {{CGROUP, "0::/job/step/task\n"}, {V2 "/job/step/task/memory.max", "max\n"}, {V2 "/job/memory.max", "3000\n"}}},
    {"a group that throttles", {2000 - HELD, NONE}, {{CGROUP, "0::/a\n"}, {V2 "/a/memory.max", "5000\n"}, {V2 "/a/memory.high", "2000\n"}}},
    {"other processes in the job",
     {7000 - 6000, NONE},
     {{CGROUP, "0::/a/b\n"}, {V2 "/a/b/memory.max", "5000\n"}, {V2 "/a/memory.max", "7000\n"}, {V2 "/a/memory.stat", "anon_thp 1\nfile 900\nanon 6000\n"}}},
    {"a container", {4000 - HELD, NONE}, {{CGROUP, "0::/\n"}, {V2 "/memory.max", "4000\n"}}},
    {"a container that is told the host's path", {4000 - HELD, NONE}, {{CGROUP, "4:memory:/docker/abc\n"}, {V1 "/memory.limit_in_bytes", "4000\n"}}},
    {"version 1",
     {6000 - 500, NONE},
     {{CGROUP, "5:cpu,cpuacct:/other\n4:blkio,memory:/slurm/job:7/step\n0::/\n"},
      {V1 "/other/memory.limit_in_bytes", "1\n"},
      {V1 "/slurm/job:7/step/memory.limit_in_bytes", "9223372036854771712\n"},
      {V1 "/slurm/job:7/memory.limit_in_bytes", "6000\n"},
      {V1 "/slurm/job:7/memory.stat", "rss 0\ntotal_cache 3000\ntotal_rss 500\n"}}},
    {"ulimit -v", {NONE, 2000000 - 800 * 1024}, {{"/proc/self/limits", LIMITS("unlimited", "2000000")}, {"/proc/self/status", STATUS}}},
    {"ulimit -d", {NONE, 1000000 - 300 * 1024}, {{"/proc/self/limits", LIMITS("1000000", "2000000")}, {"/proc/self/status", STATUS}}},
};

static PetscErrorCode Write(const char root[], const char name[], const char text[])
{
  char  path[PETSC_MAX_PATH_LEN];
  FILE *file;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(path, sizeof(path), "%s%s", root, name));
  for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/')); *slash = '/') {
    *slash = '\0';
    (void)mkdir(path, S_IRWXU);
  }
  PetscCall(PetscFOpen(PETSC_COMM_SELF, path, "w", &file));
  PetscCall(PetscFPrintf(PETSC_COMM_SELF, file, "%s", text));
  PetscCall(PetscFClose(PETSC_COMM_SELF, file));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(TestInitialize(&argc, &argv));
  for (PetscInt m = 0; m < LENGTH_OF(machines); m++) {
    char       root[] = "/tmp/petscsaddle-XXXXXX";
    SaddleRoom room;

    PetscCall(PetscMkdtemp(root));
    for (int f = 0; machines[m].files[f][0]; f++) PetscCall(Write(root, machines[m].files[f][0], machines[m].files[f][1]));
    room = SaddleReadRoom(root, HELD);
    PetscCall(TestCheck(PETSC_COMM_WORLD, room.resident == machines[m].room.resident && room.addresses == machines[m].room.addresses,
                        "%s: %g bytes and %g addresses are left", machines[m].name, room.resident, room.addresses));
    PetscCall(PetscRMTree(root));
  }
  return TestFinalize();
}
