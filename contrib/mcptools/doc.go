// Package mcptools makes the tools of MCP servers into [tooluse.Tool] values,
// and serves tools over MCP.
//
// [ReadFile] reads the mcpServers file of another MCP client, and [Connect]
// starts the servers, over stdio or streamable HTTP:
//
//	servers, err := mcptools.ReadFile(".mcp.json")
//	set, err := mcptools.Connect(ctx, servers...)
//	defer set.Close()
//	tools, err := tooluse.NewRegistry(set.Tools()...)
//
// The tool read.file of the server files is named files__read_file.
//
// A server that is down does not cost the others, so look at [Set.Err]; nor
// does a tool that cannot be used, so look at [Set.Findings]. When a server
// dies, the calls in flight get error results and are not sent again, and the
// next call starts it anew. [Set.Changed] says when to build a new registry.
//
// In the other direction, [NewServer] and [NewHandler] serve a
// [tooluse.Registry] to any MCP client.
package mcptools
