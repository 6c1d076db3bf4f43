// Package durable spreads runs over many machines, with PostgreSQL and the River
// job queue. A run outlives the process that started it, and any process that works on it.
//
// A durable run belongs to one conversation and has that conversation's id. It advances in
// steps, each of which is one reply and its calls, as with [tooluse.Runner.Step]. A worker is
// a process that calls [Work], and any worker may take a run's next step. A run that has
// paused, finished or failed holds no worker, and goes on when it gets more input.
//
// Call [Migrate] once for each release. Any process can then drive runs through a [Client]:
//
//	err := runs.Send(ctx, durable.Run{ID: "order-17", Runner: "support", Key: requestID, Input: input})
//	status, err := runs.Wait(ctx, "order-17")
//
// A worker holds a lease on each of its steps. When that runs out, another worker takes
// over and the first can write no more. A call that was under way then runs again if its
// tool is [tooluse.Idempotent] or [tooluse.ReadOnly], with the same [tooluse.Call.ID]. No
// other call runs twice: the model is told that its outcome is unknown.
//
// A worker that shuts down finishes the calls that it has started, and leaves the others to
// the next worker. A worker with a bad API key, or an account without credit, fails no run:
// see [Status.Held].
//
// [Client.Chats] runs the chats of package chat on workers. The [Store] also works without
// workers, as any Runner's [tooluse.Config.Store].
package durable
