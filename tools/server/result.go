package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse"
)

// A Result is what one call of web search, web fetch or code execution returned.
// If Err is nil, the one field from Hits to Edit that suits the call is set.
type Result struct {
	CallID string
	// Tool is "web_search", "web_fetch", "code_execution", or one of the last
	// one's parts: "bash_code_execution" and "text_editor_code_execution".
	Tool string
	// Input is that of the call, if [Results] was given the call too.
	Input Input

	// Err is an [*Error] if the call failed. Any other error means content that
	// this package cannot read, such as a newer kind. A command that ran and
	// failed is no error: see [Output.ExitCode].
	Err error

	Hits   []Hit
	Page   *Page
	Output *Output
	View   *View
	Write  *Write
	Edit   *Edit

	// Block is the result as it came.
	Block tooluse.Block
}

// Input is what the model gave a tool. Each tool uses some of the fields.
type Input struct {
	Query string `json:"query"`
	URL   string `json:"url"`
	Code  string `json:"code"`
	// Command is a shell command, or the editor's "view", "create" or "str_replace".
	Command  string `json:"command"`
	Path     string `json:"path"`
	FileText string `json:"file_text"`
	OldText  string `json:"old_str"`
	NewText  string `json:"new_str"`
}

// An Error is the API's report that a call failed.
type Error struct {
	// Code is such as "max_uses_exceeded" or "unavailable".
	Code string `json:"error_code"`
	// Message may be empty.
	Message string `json:"error_message"`
}

func (e *Error) Error() string {
	if e.Message == "" {
		return e.Code
	}
	return e.Code + ": " + e.Message
}

// Results returns the results in messages, in order, each with its call's input.
// A call and its result can be in different messages.
func Results(messages ...tooluse.Message) []Result {
	var results []Result
	inputs := map[string]Input{}
	for _, message := range messages {
		for _, block := range message.Content {
			if block.Type() == "server_tool_use" {
				var call struct {
					ID    string
					Input Input
				}
				// The model wrote the input. A member of the wrong type stays empty.
				_ = unmarshal(block, &call)
				inputs[call.ID] = call.Input
			} else if result, ok := ResultOf(block); ok {
				result.Input = inputs[result.CallID]
				results = append(results, result)
			}
		}
	}
	return results
}

// ResultOf returns the result in a block, if it is one of this package's tools,
// in any version.
func ResultOf(block tooluse.Block) (Result, bool) {
	tool, isResult := strings.CutSuffix(block.Type(), "_tool_result")
	if !isResult || !readable[tool] {
		return Result{}, false
	}
	var fields struct{ Content json.RawMessage }
	result := Result{CallID: block.CallID(), Tool: tool, Block: block}
	err := unmarshal(block, &fields)
	if err == nil {
		err = result.read(fields.Content)
	}
	if err != nil {
		result.Err = fmt.Errorf("server: cannot read a %s: %w", block.Type(), err)
	}
	return result, true
}

var readable = map[string]bool{
	"web_search": true, "web_fetch": true,
	"code_execution": true, "bash_code_execution": true, "text_editor_code_execution": true,
}

func (r *Result) read(content json.RawMessage) (err error) {
	if len(content) == 0 {
		return errors.New("it has no content")
	}
	if r.Tool == "web_search" && content[0] == '[' {
		r.Hits, err = decode[[]Hit](content)
		return err
	}
	kind, err := decode[struct{ Type string }](content)
	if err != nil {
		return err
	}
	switch kind.Type {
	case r.Tool + "_tool_result_error":
		r.Err, err = decode[*Error](content)
	case "web_fetch_result":
		r.Page, err = readPage(content)
	case "code_execution_result", "bash_code_execution_result", "encrypted_code_execution_result":
		r.Output, err = readOutput(content)
	case "text_editor_code_execution_view_result":
		r.View, err = decode[*View](content)
	case "text_editor_code_execution_create_result":
		r.Write, err = decode[*Write](content)
	case "text_editor_code_execution_str_replace_result":
		r.Edit, err = decode[*Edit](content)
	default:
		err = fmt.Errorf("its content has the unknown type %q", kind.Type)
	}
	return err
}

// decode returns nothing half read.
func decode[T any](data json.RawMessage) (T, error) {
	var value, zero T
	if err := json.Unmarshal(data, &value); err != nil {
		return zero, err
	}
	return value, nil
}

func unmarshal[T any](block tooluse.Block, into *T) error {
	return json.Unmarshal([]byte(block.String()), into)
}
