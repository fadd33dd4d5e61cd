/*
  MPICH on UCX polls without ever yielding, so with more ranks than cores each message waits for a time slice: a reduction takes milliseconds
  instead of microseconds. This stands in for the function that it polls with. Under another MPI nothing calls it.
*/
#ifndef _GNU_SOURCE
  #define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for RTLD_NEXT */
#endif
#include <dlfcn.h>
#include <sched.h>

__attribute__((visibility("default"))) unsigned ucp_worker_progress(void *worker);

unsigned ucp_worker_progress(void *worker)
{
  static unsigned (*progress)(void *);
  unsigned events;

  if (!progress) *(void **)&progress = dlsym(RTLD_NEXT, "ucp_worker_progress");
  events = progress(worker);
  if (!events) sched_yield();
  return events;
}
