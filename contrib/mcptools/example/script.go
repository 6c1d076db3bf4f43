package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
	"github.com/tooluse/tooluse/toolusetest"
)

func newClient(w io.Writer, live bool) (*tooluse.Client, error) {
	if live {
		return tooluse.NewClient(tooluse.ClientConfig{})
	}
	fmt.Fprintln(w, "Offline: the model is scripted. Add -live to use the real API.")
	api := toolusetest.NewServer()
	api.Respond(script)
	return api.Client(), nil
}

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	if len(results) == 0 {
		return toolusetest.Turn(toolusetest.Call("shop__stock_count", `{"item":"kettle"}`))
	}
	return toolusetest.Say("The shop says: " + results[0].Text)
}

func serversIn(config string) ([]mcptools.Server, error) {
	if config != "" {
		return mcptools.ReadFile(config)
	}
	return []mcptools.Server{{Name: "shop", URL: startShop()}}, nil
}

type stockInput struct {
	Item string `json:"item" jsonschema:"The item's name, in the singular"`
}

type stockOutput struct {
	InStock int `json:"in_stock"`
}

// startShop starts an MCP server that lasts as long as the process, and returns its URL.
func startShop() string {
	stock := map[string]int{"kettle": 12, "toaster": 3}
	server := mcp.NewServer(&mcp.Implementation{Name: "shop", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "stock.count", Description: "Returns how many of an item the shop has."},
		func(_ context.Context, _ *mcp.CallToolRequest, in stockInput) (*mcp.CallToolResult, stockOutput, error) {
			return nil, stockOutput{stock[in.Item]}, nil
		})
	return httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)).URL
}
