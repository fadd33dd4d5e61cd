#include "system/limits.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LENGTH 4096 /* of a path */

/* The number after `key` at the start of a line, or `otherwise` if there is none, as for "max" and "unlimited" */
static double ReadNumber(const char folder[], const char name[], const char key[], double otherwise)
{
  char  line[LENGTH], *end;
  FILE *file = snprintf(line, sizeof(line), "%s/%s", folder, name) < LENGTH ? fopen(line, "r") : NULL;

  while (file && fgets(line, sizeof(line), file)) {
    if (strncmp(line, key, strlen(key)) != 0) continue;
    const double number = strtod(line + strlen(key), &end);

    if (end > line + strlen(key)) otherwise = number;
    break;
  }
  if (file) (void)fclose(file);
  return otherwise;
}

typedef struct {
  const char *controller, *mount;
  const char *limits[2]; /* a process is killed at the first, and brought to a crawl at the second */
  const char *used;      /* the key in memory.stat, which unlike the group's usage leaves out the file cache */
} Hierarchy;

/* Goes from the group up to the mount. A container has only its own group there, whatever path the process is told. */
static double RoomInGroups(const char root[], const Hierarchy *hierarchy, const char group[], double held)
{
  char   folder[LENGTH];
  double room = HUGE_VAL;

  if (snprintf(folder, sizeof(folder), "%s%s%s/", root, hierarchy->mount, group) >= LENGTH) return room;
  for (char *slash; (slash = strrchr(folder + strlen(root) + strlen(hierarchy->mount), '/'));) {
    *slash = '\0';
    for (int i = 0; i < 2 && hierarchy->limits[i]; i++) {
      const double limit = ReadNumber(folder, hierarchy->limits[i], "", HUGE_VAL);

      if (limit < HUGE_VAL) room = fmin(room, limit - fmax(held, ReadNumber(folder, "memory.stat", hierarchy->used, 0)));
    }
  }
  return room;
}

/* Each line is "number:controllers:group". Version 2 lists no controller. */
static double ResidentRoom(const char root[], double held)
{
  static const Hierarchy hierarchies[] = {{",,", "/sys/fs/cgroup", {"memory.max", "memory.high"}, "anon "},
                                          {",memory,", "/sys/fs/cgroup/memory", {"memory.limit_in_bytes"}, "total_rss "}};
  char                   line[LENGTH], list[LENGTH + 2];
  FILE                  *file = snprintf(line, sizeof(line), "%s/proc/self/cgroup", root) < LENGTH ? fopen(line, "r") : NULL;
  double                 room = HUGE_VAL;

  while (file && fgets(line, sizeof(line), file)) {
    char *controllers = strchr(line, ':'), *group = controllers ? strchr(controllers + 1, ':') : NULL;

    if (!group) continue;
    *group++                    = '\0';
    group[strcspn(group, "\n")] = '\0';
    (void)snprintf(list, sizeof(list), ",%s,", controllers + 1);
    for (int h = 0; h < 2; h++)
      if (strstr(list, hierarchies[h].controller)) room = fmin(room, RoomInGroups(root, &hierarchies[h], group, held));
  }
  if (file) (void)fclose(file);
  return room;
}

static double AddressRoom(const char root[], const char limit[], const char used[])
{
  const double bytes = ReadNumber(root, "proc/self/limits", limit, HUGE_VAL);

  return bytes < HUGE_VAL ? bytes - 1024 * ReadNumber(root, "proc/self/status", used, 0) : bytes;
}

double SaddleReadAddressRoom(const char root[])
{
  return fmin(AddressRoom(root, "Max address space", "VmSize:"), AddressRoom(root, "Max data size", "VmData:"));
}

SaddleRoom SaddleReadRoom(const char root[], double held)
{
  return (SaddleRoom){ResidentRoom(root, held), SaddleReadAddressRoom(root)};
}
