"""What the findings and the penalised model both give: records, and the tables behind plots."""
