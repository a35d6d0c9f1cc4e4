"""The reference interpreter: the language's definition, in Decimal. It shares no lowering with the compiler."""
