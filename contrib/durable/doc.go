// Package durable spreads runs over many machines, with PostgreSQL and the River
// job queue. A run outlives the process that started it and any worker.
//
// Call [Migrate] once for each release. Worker processes call [Work] with their
// Runners, and any process can drive runs through a [Client]:
//
//	err := runs.Send(ctx, durable.Run{ID: "order-17", Runner: "support", Key: requestID, Input: input})
//	status, err := runs.Wait(ctx, "order-17")
//
// Each job is one [tooluse.Runner.Step]. Its worker holds a lease, and when that
// runs out another worker takes over and the first can write no more. A call that
// was under way then runs again if its tool is [tooluse.Idempotent] or
// [tooluse.ReadOnly], with the same [tooluse.Call.ID]. No other call runs twice:
// the model is told that its outcome is unknown.
//
// A worker that shuts down finishes its calls and hands over before it starts another. One
// whose key or account is at fault fails no run: see [Status.Held].
//
// The [Store] also works alone, as any Runner's [tooluse.Config.Store].
package durable
