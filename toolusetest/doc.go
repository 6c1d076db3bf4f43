// Package toolusetest tests programs that use tooluse, with no key and no network.
//
// A [Server] is a fake Messages API. You script the model's replies; the client,
// the loop and your tools really run:
//
//	server := toolusetest.Start(t,
//		toolusetest.Turn(toolusetest.Call("get_weather", `{"city":"Oslo"}`)),
//		toolusetest.Say("Take a coat."),
//	)
//	runner, err := tooluse.NewRunner(server.Client(), tools, config)
//
// Each request takes the next [Reply] of the script, and after those [Server.Respond]
// computes them. [Server.Requests] shows what the model was sent.
//
// The server refuses the requests that the API refuses, in the API's words where those
// are known. To script a failure, use [Error], [HTTP], or a method such as [Reply.DropAfter].
// The server also holds message threads and message batches. It has no prompt cache.
//
// To test what a real model does, capture its traffic once with [Record] and run
// on it with [Replay]. [AssertCalled], [AssertInput], [AssertParallel],
// [AssertOrder], [AssertRecovered] and [AssertAsked] judge any conversation,
// whether it was scripted, replayed or live. [Lint] judges the definitions of tools.
//
// The guide is docs/testing.md.
package toolusetest
