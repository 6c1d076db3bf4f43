// Chained has the model pass one tool's result to another.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var (
	parcelOfOrder  = map[int]string{1042: "PX-77310"}
	statusOfParcel = map[string]string{"PX-77310": "out for delivery"}
)

type orderInput struct {
	Order int `json:"order" jsonschema:"The order's number"`
}

func findParcel(_ context.Context, in orderInput) (string, error) {
	fmt.Println("tool: find_parcel", in.Order)
	code, ok := parcelOfOrder[in.Order]
	if !ok {
		return "", fmt.Errorf("there is no order %d", in.Order)
	}
	return code, nil
}

type parcelInput struct {
	Code string `json:"code" jsonschema:"A tracking code from find_parcel"`
}

func trackParcel(_ context.Context, in parcelInput) (string, error) {
	fmt.Println("tool: track_parcel", in.Code)
	status, ok := statusOfParcel[in.Code]
	if !ok {
		return "", fmt.Errorf("there is no parcel %q; get the code from find_parcel", in.Code)
	}
	return status, nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("find_parcel", "Returns the tracking code of an order's parcel.", findParcel),
		tooluse.Func("track_parcel", "Asks the carrier where a parcel is now.", trackParcel),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	out, err := runner.Run(context.Background(), nil, tooluse.Text("Where is my order 1042?"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
	fmt.Printf("%d calls in %d tool turns\n", out.Calls, out.ToolTurns)
}
