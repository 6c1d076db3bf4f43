// Package oteltooluse traces and measures tooluse with OpenTelemetry, under the
// names of its GenAI semantic conventions.
//
// [Observer] covers runs and model requests, and [Middleware] covers calls:
//
//	var tracing oteltooluse.Config // the global providers, and no content
//	tools = tools.Configure(func(c *tooluse.ExecConfig) {
//		c.Middleware = slices.Insert(c.Middleware, 0, oteltooluse.Middleware(tools, tracing))
//	})
//	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{
//		Model:     "claude-opus-5-5",
//		Observers: []tooluse.Observer{oteltooluse.Observer(tracing)},
//	})
//
// A run is an invoke_agent span. Under it are a chat span for each attempt at a
// request and an execute_tool span for each call. A span that a tool starts from
// its context goes under that of its call.
package oteltooluse
