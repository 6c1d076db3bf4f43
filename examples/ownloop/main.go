// Ownloop uses a Registry with no Runner, in a loop written on plain net/http.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type textInput struct {
	Text string `json:"text" jsonschema:"The text to count"`
}

func countWords(_ context.Context, in textInput) (int, error) {
	return len(strings.Fields(in.Text)), nil
}

func main() {
	ctx := context.Background()
	baseURL, apiKey := demo.Endpoint(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("count_words", "Returns the number of words in a text.", countWords),
	)
	if err != nil {
		log.Fatal(err)
	}

	question := tooluse.Text(`How many words are in "the quick brown fox jumps over the lazy dog"?`)
	req := request{
		Model:     "claude-opus-5-5",
		MaxTokens: 4096,
		Tools:     tools.Params(),
		Messages:  []tooluse.Message{{Role: "user", Content: []tooluse.Block{question}}},
	}
	for range 10 {
		reply, err := send(ctx, baseURL, apiKey, req)
		if err != nil {
			log.Fatal(err)
		}
		message := tooluse.Message{Role: "assistant", Content: reply.Content}
		if reply.StopReason != "tool_use" {
			fmt.Printf("%s (%s)\n", message.Text(), reply.StopReason)
			return
		}
		// ExecuteAll validates and runs the calls, and returns the message that answers them.
		results, err := tools.ExecuteAll(ctx, message.Calls())
		if err != nil {
			log.Fatal(err)
		}
		req.Messages = append(req.Messages, message, results)
	}
	log.Fatal("no answer after 10 turns")
}

type request struct {
	Model     string            `json:"model"`
	MaxTokens int               `json:"max_tokens"`
	Tools     json.RawMessage   `json:"tools"`
	Messages  []tooluse.Message `json:"messages"`
}

type response struct {
	Content    []tooluse.Block `json:"content"`
	StopReason string          `json:"stop_reason"`
}

// send stands for whichever client you already have.
func send(ctx context.Context, baseURL, apiKey string, req request) (response, error) {
	body, err := json.Marshal(req)
	if err != nil {
		return response{}, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, baseURL+"/v1/messages", bytes.NewReader(body))
	if err != nil {
		return response{}, err
	}
	post.Header.Set("Content-Type", "application/json")
	post.Header.Set("Anthropic-Version", "2023-06-01")
	post.Header.Set("X-Api-Key", apiKey)

	resp, err := http.DefaultClient.Do(post)
	if err != nil {
		return response{}, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		detail, _ := io.ReadAll(resp.Body)
		return response{}, fmt.Errorf("%s: %s", resp.Status, detail)
	}
	var reply response
	err = json.NewDecoder(resp.Body).Decode(&reply)
	return reply, err
}
