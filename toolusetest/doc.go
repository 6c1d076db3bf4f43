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
// The server refuses the requests that the API refuses, in the API's words, and a
// [Reply] can carry a [Fault]: an error status, a dropped connection, a stall.
//
// To test what a real model does, capture its traffic once with [Record] and run
// on it with [Replay]. [AssertCalled], [AssertInput], [AssertParallel],
// [AssertOrder], [AssertRecovered] and [AssertAsked] judge any conversation,
// whether it was scripted, replayed or live.
package toolusetest
